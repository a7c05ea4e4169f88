/* example-scheme's command line. */
#include "scheme.h"

#include <err.h>

static const char usage[] =
    "Usage: example-scheme [FILE | -e TEXT | -] [ARGUMENT...]\n"
    "\n"
    "Runs a Scheme program: from FILE, from TEXT, or else from standard input. With -e it prints\n"
    "the last value. The program finds its ARGUMENTs in (command-line).\n"
    "\n"
    "Examples:\n"
    "  example-scheme -e '(map (lambda (x) (* x x)) (iota 5))'\n"
    "  example-scheme examples/scheme/benchmarks/nqueens.scm\n";

static void run_text(char **words) {
    value result = load_text("-e", words[0]);
    FILE *output = ((port *)gc_load(&roots.output))->file;
    if (result != UNSPECIFIED && output) {
        print(output, result, /*quoted=*/true, SIZE_MAX);
        fputc('\n', output);
    }
}

static void run_file(char **words) {
    bool is_file = words[0] && strcmp(words[0], "-") != 0;
    load(is_file ? open_file(make_string(words[0], strlen(words[0])), /*for_input=*/true)
                 : gc_load(&roots.input));
}

int main(int argc, char **argv) {
    const char *first = argc > 1 ? argv[1] : "-";
    if (strcmp(first, "--help") == 0 || strcmp(first, "-h") == 0)
        return fputs(usage, stdout) < 0;
    if (strcmp(first, "--version") == 0)
        return puts("example-scheme " SCHEME_VERSION) < 0;
    if (strcmp(first, "-e") == 0 && argc < 3)
        errx(2, "-e needs the text of a program");
    if (strcmp(first, "-e") == 0)
        return run_scheme(argv + 2, 0, run_text);
    if (first[0] == '-' && first[1])
        errx(2, "unknown option %s; try --help", first);
    return run_scheme(argv + 1, 0, run_file);
}
