#!/usr/bin/env bash
# Usage: interpreter.sh INTERPRETER
set -euo pipefail
interpreter=$1

# expect STATUS OUTPUT [PROGRAM]
expect() {
    local output status=0
    output=$("$interpreter" "${@:3}" 2>&1) || status=$?
    [[ $status == "$1" && ${output#*: } == "$2" ]] && return
    echo "${3:-the sample} gave \"$output\" and status $status, not \"$2\" and $1"
    exit 1
}

expect 0 1250025000
expect 0 144 '((lambda (x) (* x x)) 12)'
expect 0 '(1 (-2 . 3))' '(cons 1 (cons (cons -2 3) ()))'
expect 0 7 '(define adder (lambda (a) (lambda (b) (+ a b)))) ((adder 3) 4)'
TENURE_OPTIONS=continuous=on expect 0 610 \
    '(define fib (lambda (n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))) (fib 15)'
expect 1 'the parentheses do not match' '(+ 1 2'
expect 1 'expected a number' '(+ 1 ())'
expect 1 'nested more than 5000 deep' '(define f (lambda (n) (+ 1 (f n)))) (f 0)'
