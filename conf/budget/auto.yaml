# quick on the demo cohort, paper on real data.
name: auto
