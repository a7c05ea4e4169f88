/* `tenure report`: one self-contained page about one log, or two side by side. */
#pragma once

/* argv[0] is "report". Returns the exit code. */
int report_command(int argc, char **argv);
