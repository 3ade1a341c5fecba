"""What people read: the terminal's table, the verdicts, the HTML report and its tables."""
