#include "base/invariant.h"

#include "base/error.h"

void invariant_broken(const char *name, const char *file, int line) {
    misuse("internal error",
           "the invariant %s is broken, at %s:%d; unless the program wrote outside an object, which "
           "verify=on would show, this is a bug in Tenure",
           name, file, line);
}
