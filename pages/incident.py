"""Incident: which part, since when, how bad, how long is left, and has it happened before?"""

from monitor.core.errors import InputError
from monitor.ui import address
from monitor.ui.alarms.incidents import show_incident
from monitor.ui.widgets import heading

if (number := address.number_in_address("id")) is None:
    raise InputError('"id" in the address must be the number of an incident')
heading(f"Incident {number}", "Which part, since when, and how bad?")
show_incident(number)
