/* `tenure replay`: the thresholds that a policy would choose for recorded censuses. */
#pragma once

/* argv[0] is "replay". Returns the exit code. */
int replay_command(int argc, char **argv);
