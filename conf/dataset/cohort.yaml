name: cohort
