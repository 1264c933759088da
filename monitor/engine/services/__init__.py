"""What users ask for, through the API, the command line or the pages."""
