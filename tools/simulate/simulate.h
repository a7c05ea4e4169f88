/* `tenure simulate`: what a collector would copy and promote, given a lifetime trace. */
#pragma once

/* argv[0] is "simulate". Returns the exit code. */
int simulate_command(int argc, char **argv);
