"""One file for each command. Each imports its workflow when it runs, so that `hil --help` is quick."""

# In the order of the help. Each is a function in the file of its name.
COMMANDS = (
    *("browse", "init", "check", "demo", "tune", "apply", "control", "rollback", "recover", "emulate"),
    *("runs", "identify", "design", "simulate", "report", "twin", "verify", "serve", "ui"),
)
