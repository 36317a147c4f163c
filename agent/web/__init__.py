"""The operator's page, its API and the report. They read the history, and never write to it."""
