#!/usr/bin/env bash
# Usage: scheme_command.sh SCHEME
# The command line, and the messages with which a program ends.
set -euo pipefail
# shellcheck source=tests/examples/expect.sh
source "$(dirname "$0")/expect.sh" "$1"

expect 0 '(1 "a" #<procedure car>)' -e '(define x 1) (list x (cadr (command-line)) car)' a
expect 3 piped <<<'(display "piped") (exit 3)'
expect 2 'unknown option --frob; try --help' --frob
expect 1 'cannot open missing.scm: No such file or directory' missing.scm
expect 1 'cannot write to a port that was left open: No space left on device' \
    -e '(write 1 (open-output-file "/dev/full"))'
expect 1 '-e:1: nothing caught 5' -e '(join (spawn (lambda () (raise 5))))'
expect 1 "-e:1: length: expected a list, not ($(printf '1 %.0s' {1..39})..." \
    -e '(define ring (list 1)) (set-cdr! ring ring) (length ring)'
expect 1 '-e:1: in f: recursion too deep: the stack is full' -e '(define (f) (list 1 2 3 4 5 6 7 8 9 (f))) (f)'
within 4M expect 1 '-e:1: out of memory' -e '(let fill ((all (list))) (fill (cons (make-vector 500) all)))'

printf '\xef\xbb\xbf; a comment\r\n(write "two\r\nlines")\r\n(define (f x)\r\n  (car x))\r\n\r\n(f 1)\r\n' >windows.scm
expect 1 '"two\nlines"windows.scm:7: in f: car: expected a pair, not 1' windows.scm
printf '1\n\n(+ 1\n2' >open.scm
expect 1 'open.scm:3: a parenthesis is never closed' open.scm
