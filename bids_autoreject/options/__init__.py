"""What the user asked for: the settings, their TOML form, and the runs that they select.

Each option is declared once, in ``settings``. ``config`` and ``analysis`` read the study file, and
``resources`` has the defaults for CPUs and memory.
"""
