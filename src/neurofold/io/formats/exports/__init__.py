"""What text and MATLAB files share: their traces, their clocks, and the joining of their blocks."""
