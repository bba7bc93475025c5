"""The command line: arguments to settings, errors to exit codes, and the demo.

Nothing here touches a real signal, and nothing heavy is imported before the arguments are known to
be good.
"""
