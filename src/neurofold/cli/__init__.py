"""The commands. Each checks its arguments, and then calls the layers below."""
