"""The part of home format 3 that holds incidents."""

INCIDENT_TABLES = ""
