"""What text and MATLAB files share: each part is accounted for, and then the channels are chosen and joined."""
