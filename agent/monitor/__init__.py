"""From blocks of samples to assessments and alerts. Driven by data time, with no clock, broker or file."""
