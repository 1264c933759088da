"""Where app.py, pages/, data/ and .streamlit/ are: inside the package in a wheel, beside it in a checkout."""

from pathlib import Path

PACKAGE_FOLDER = Path(__file__).resolve().parents[1]

APP_FOLDER = PACKAGE_FOLDER / "bundled" if (PACKAGE_FOLDER / "bundled").is_dir() else PACKAGE_FOLDER.parent
