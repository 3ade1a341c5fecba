"""The tables and figures of a clinical paper: on the report's page, as CSV files, and in one Word document."""
