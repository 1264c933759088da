"""A report's style sheet, and the content security policy that allows nothing else."""

from base64 import b64encode
from hashlib import sha256

STYLE = """
@page { margin: 15mm 14mm; @bottom-right { content: counter(page) " / " counter(pages); font: 8pt sans-serif } }
html { background: #fff; color: #1b1f24; font: 14px/1.45 system-ui, "Segoe UI", Arial, sans-serif }
body { margin: 0 auto; max-width: 860px; padding: 24px 16px; overflow-wrap: anywhere }
h1 { font-size: 1.65rem; line-height: 1.2; margin: .1em 0 }
h2 { font-size: 1.12rem; margin: 1.5em 0 .5em; padding-bottom: .2em; border-bottom: 1px solid #9aa1a9 }
h1, h2 { break-after: avoid }
p { margin: .45em 0 }
header p, footer, figcaption span, dt, .absent, .legend { color: #505861 }
header p { margin: 0 }
footer { margin-top: 2em; font-size: .85rem }
.answer { margin: 1em 0; padding: .35em .9em; border-left: 6px solid #9aa1a9; font-size: 1.15rem }
.answer.attention { border-color: #b3261e; font-weight: 600 }
.unjudged { padding: .5em .9em; border: 1px dashed #505861 }
.unjudged h2 { margin: 0; padding: 0; border: 0; font-size: 1rem }
.unjudged ul { margin: .2em 0; padding-left: 1.2em }
dl { display: grid; grid-template-columns: minmax(6.5em, 10em) minmax(50%, 1fr); gap: .3em 1em; margin: .5em 0 }
dd { margin: 0 }
.wide { overflow-x: auto }
table { width: 100%; border-collapse: collapse; font-size: .92rem }
th, td { padding: .3em .8em .3em 0; text-align: left; vertical-align: top; border-bottom: 1px solid #d9dde1 }
th, td.short { overflow-wrap: normal }
td.long { min-width: 7.5em }
td, dd { white-space: pre-line }
th { color: #505861; font-weight: 600 }
tr, figure, dl { break-inside: avoid }
figure { margin: .9em 0 }
figcaption span { margin-left: .8em }
svg.chart { display: block; width: 100% }
svg text { font-size: 10.5px; fill: #3c434b }
svg .end { text-anchor: end }
svg .middle { text-anchor: middle }
svg .over { paint-order: stroke; stroke: #fff; stroke-width: 3; fill: #8c1d18 }
svg path { fill: none; stroke-linejoin: round }
svg .grid { stroke: #1b1f24; stroke-opacity: .1 }
svg .axis { stroke: #505861 }
svg .observed { stroke: #1b1f24; stroke-width: .8; stroke-linecap: round }
svg .expected { stroke: #7db7ec; stroke-width: 2.5; stroke-linecap: round }
svg .limit { stroke: #8c1d18; stroke-width: 1.2; stroke-dasharray: 7 3 }
svg .likely { stroke: #7a4a00; stroke-width: 1.4; stroke-dasharray: 2 2 }
svg .fan { fill: #e8a33d; fill-opacity: .35 }
svg .incident { fill: #b3261e; fill-opacity: .09 }
svg .mark { fill: #b3261e }
svg .not-judged { fill: #d3d6da }
svg .healthy { fill: #f3f4f6; stroke: #9aa1a9; stroke-dasharray: 1 3 }
.legend { margin: 0; font-size: .82rem; text-align: center }
.legend span { display: inline-block; margin: 0 .6em }
.legend svg { width: 24px; height: 10px; margin-right: .4em }
@media screen and (max-width: 560px) { svg text { font-size: 14px } }
@media print {
  html { font-size: 9.5pt }
  body { max-width: none; padding: 0 }
  .wide { overflow: visible }
}
"""

POLICY = (
    f"default-src 'none'; style-src 'sha256-{b64encode(sha256(STYLE.encode()).digest()).decode()}'; "
    "base-uri 'none'; form-action 'none'"
)
