/* How the headers' own checks abort. */
#include "base/error.h"
#include "tenure.h"

void tn_misuse_(const char *call, const char *cause) {
    misuse(call, "%s", cause);
}
