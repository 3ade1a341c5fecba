"""What goes on disk: whole files, tables and arrays, the work folder and the run folder."""
