"""What goes on disk: whole files, CSV tables, the work folder and the run folder."""
