"""A participant's runs taken together: their agreement, joint epochs, averages and contrasts.

It works from saved results, for the participant level, the group level and ``read_cleaned_epochs``.
"""
