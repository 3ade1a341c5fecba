# The paper's own settings.
name: paper
