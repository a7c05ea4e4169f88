#!/usr/bin/env bash
# Usage: interpreter.sh INTERPRETER
set -euo pipefail
# shellcheck source=tests/examples/expect.sh
source "$(dirname "$0")/expect.sh" "$1"

expect 0 1250025000
expect 0 144 '((lambda (x) (* x x)) 12)'
expect 0 '(1 (-2 . 3))' '(cons 1 (cons (cons -2 3) ()))'
expect 0 7 '(define adder (lambda (a) (lambda (b) (+ a b)))) ((adder 3) 4)'
TENURE_OPTIONS=continuous=on expect 0 610 \
    '(define fib (lambda (n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))) (fib 15)'
expect 0 '(2 () 1)' '(cons (if () 1 2) (cons unbound (cons (< 1 2) ())))'
expect 0 "it's;1.5" "(define it's;1.5 0)"
expect 0 '(((a . 1)) (b) a)' '((lambda (a) (lambda (b) a)) 1 ignored)'
expect 0 -2178784010250747904 '(* 121645100408832000 20)'
expect 1 'the parentheses do not match' '(+ 1 2'
expect 1 'expected a number' '(+ 1 ())'
expect 1 'nested more than 5000 deep' '(define f (lambda (n) (+ 1 (f n)))) (f 0)'
