/* example-interpreter: the Scheme, running the Lisp of lisp.scm. */
#include "scheme.h"

EMBED(lisp_text, "lisp.scm");

static void run_lisp(char **words) {
    (void)words;
    load_text("lisp.scm", lisp_text);
}

int main(int argc, char **argv) {
    (void)argc;
    return run_scheme(argv, 32 << 20, run_lisp);
}
