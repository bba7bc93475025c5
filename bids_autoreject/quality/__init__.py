"""What the cleaning came to: statuses, verdicts, warnings, and the arrays that reports draw.

These are computed from decisions and signals, and change neither. Nothing here touches a file.
"""
