/* `tenure advise`: from a profile to pretenuring advice. */
#pragma once

/* argv[0] is "advise". Returns the exit code. */
int advise_command(int argc, char **argv);
