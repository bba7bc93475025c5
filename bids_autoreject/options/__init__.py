"""What the user asked for: the settings, their TOML form, and the runs that they select.

Each option is declared once, in ``settings``. ``resources`` has the defaults for CPUs and memory.
"""
