"""The column for what a channel's senders call its unit. store/units.py explains it."""

TABLES = """
    ALTER TABLE channels ADD COLUMN sent_unit TEXT;
    UPDATE channels SET sent_unit = '?' WHERE name IN (SELECT subject FROM actions WHERE action = 'set unit');
"""
