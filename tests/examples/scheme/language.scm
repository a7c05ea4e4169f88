(load "check.scm")

;;; The checks themselves can fail.
(unless (guard (problem (else #t)) (check (+ 1 1) 3) #f) (error "check passed a wrong result"))
(unless (guard (problem (else #t)) (check-error 1 "anything") #f) (error "check-error passed with no error"))

;;; Variables and procedures
(check (list (if '() 1 2) (if 0 1 2) (if #f 1 2)) (1 1 2))
(check (let ((x 1) (y 2)) (let ((x y) (y x)) (list x y))) (2 1))
(check (let* ((x 1) (x (+ x 1))) x) 2)
(check (list ((lambda all all)) ((lambda (a . more) (list a more)) 1 2 3)) (() (1 (2 3))))
(check (apply + 1 2 '(3 4)) 10)
(check (apply apply list '(1 (2))) (1 2))
(check ((((lambda (a) (lambda (b) (lambda (c) (list a b c a)))) 1) 2) 3) (1 2 3 1))
(define (make-counter n) (lambda () (set! n (+ n 1)) n))
(check (let ((a (make-counter 0)) (b (make-counter 10))) (a) (b) (list (a) (b))) (2 12))
(check (let ((x 1)) (+ x (begin (set! x 5) x))) 6)
(check (letrec ((ev? (lambda (n) (or (= n 0) (od? (- n 1))))) (od? (lambda (n) (and (> n 0) (ev? (- n 1)))))) (ev? 101))
       #f)
(check (let () (define a 1) (begin (define (f) (+ a b)) (define b 2)) (f)) 3)
(check (let loop ((a 1) (b 2) (n 3)) (if (= n 0) (list a b) (loop b a (- n 1)))) (2 1))
(check (let loop ((n 0)) (set! loop list) (loop n)) (0))
(check (let () (define (f n) (set! f list) (f n)) (f 1)) (1))
(check (let loop ((n 3)) (if (= n 0) 'end ((lambda () (loop (- n 1)))))) end)
(check (do ((i 0 (+ i 1)) (made (list) (cons (lambda () (set! i (* i 2)) i) made)))
           ((= i 3) (map (lambda (f) (f)) made)))
       (4 2 0))
(check (let ((if list) (car cdr) (when list)) (if (car '(1 2)) (when 3))) ((2) (3)))
(define total 0)
(set! total (+ total 2))
(check total 2)

;;; Conditionals, as values, as tests and in tail position
(check (list (and) (and 1 2) (and #f 2) (or) (or #f 2) (or 1 2)) (#t 2 #f #f 2 1))
(define (mixed a b c)
  (list (if (or (and a b) (not c)) 1 0) (if (not (and a (or b c))) 1 0) ((lambda () (or (and a b) c)))))
(check (map mixed '(#f #f 1 1 1) '(#f 2 #f #f 2) '(#f 3 #f 3 3)) ((1 1 #f) (0 1 3) (1 1 #f) (0 0 3) (1 0 2)))
(check (list (cond (#f 1) ((assq 'b '((b . 2))) => cdr)) (cond (#f) (7)) (cond (#f 1) (else 2 3))) (2 7 3))
(check (map (lambda (x) (case x ((1 2.5) 'number) ((a #\b) 'other) (else 'none))) '(2.5 #\b z)) (number other none))
(check (list (when #t 1 2) (unless #f 3)) (2 3))

;;; Tail calls: each loop would overflow a thread's stack otherwise.
(define (ping n) (cond ((= n 0) 'done) (else (and #t (or #f (let ((m (- n 1))) (when #t (pong m))))))))
(define (pong n) (case n ((-1) 'never) (else (apply ping (list n)))))
(check (join (spawn (lambda () (ping 100000)))) done)
(define (depth n) (if (= n 0) 0 (+ 1 (depth (- n 1)))))
(check-error (raise (join (spawn (lambda () (guard (problem (else problem)) (depth 100000))))))
             "recursion too deep: the stack is full")
(check (depth 100000) 100000)

;;; Macros and quotation
(define-macro (swap! a b) (let ((old (gensym))) `(let ((,old ,a)) (set! ,a ,b) (set! ,b ,old))))
(check (let ((g 1) (old 2)) (swap! g old) (list g old)) (2 1))
(check (let ((cons 1) (append '(2 3))) `(,cons ,@append #(,cons) . ,cons)) (1 2 3 #(1) . 1))
(check `(1 `(2 ,(3 ,(+ 2 2)))) (1 `(2 ,(3 4))))
(check (eval (list '+ 1 2)) 3)

;;; Escapes
(check (+ 1 (call/cc (lambda (k) (for-each (lambda (x) (when (> x 1) (k x))) '(1 2 3)) 0))) 3)
(check (call/ec (lambda (outer) (call/ec (lambda (inner) (guard (any (else 'caught)) (outer 'out)))) 'in)) out)
(check (guard (n ((number? n) (+ n 1))) (guard (s ((symbol? s) s)) (raise 41))) 42)

;;; Integers pass from immediates to objects at 2^46, and stay exact.
(define most 70368744177663)
(check (list (+ most 1) (- (- most) 2) (* most 2) (* 4294967296 65536))
       (70368744177664 -70368744177665 140737488355326 281474976710656))
(check (list (eq? (- (+ most 1) 1) most) (eqv? (+ most 1) (+ most 1)) (< most (+ most 1))) (#t #t #t))
(check (list (expt 2 62) (- -9223372036854775807 1) (remainder -9223372036854775808 -1))
       (4611686018427387904 -9223372036854775808 0))
(check (list (quotient -7 2) (remainder -7 2) (modulo -7 2) (modulo 7 -2) (/ 6 3) (/ 1 4) (gcd 12 18))
       (-3 -1 1 -1 2 0.25 6))
(check (list (+) (*) (- 1) (- 10 1 2) (< 1 2 3) (< 1 3 2) (>= 2 2 1) (<= -1 -1) (> -1 1)) (0 1 -1 7 #t #f #t #t #f))

;;; Doubles
(check (list (+ 1.5 1) (* 0.5 0.5) (- 0.5 2.0) (sqrt 16) (floor -1.5) (round 2.5) (exact 3.0) (expt 2.0 -2))
       (2.5 0.25 -1.5 4.0 -2.0 2.0 3 0.25))
(check (list (= 1 1.0) (eqv? 1 1.0) (= 0.0 -0.0) (= 9007199254740993 9007199254740992.0)) (#t #f #t #f))
(check (let ((nan (- +inf.0 +inf.0))) (list (number? nan) (= nan nan) (< nan 1.0) (>= nan 1) (not (<= nan 1.0))))
       (#t #f #f #f #t))
(check (map number->string (list 0.1 (+ 0.1 0.2) 1e21 100.0 (- 0.0) (/ -1.0 0) (/ 0.0 0.0)))
       ("0.1" "0.30000000000000004" "1e+21" "100.0" "-0.0" "-inf.0" "+nan.0"))
(check (map string->number '("-12" ".5" "1e3" "" "+" "1x" "0x10" "nan")) (-12 0.5 1000.0 #f #f #f #f #f))

;;; Lists and text
(check (list (append) (append '(1) '() '(2) 3) (reverse '(1 2)) (cadddr '(1 2 3 4)) (map cadr '((1 2))))
       (() (1 2 . 3) (2 1) 4 (2)))
(check (list (filter odd? (iota 5)) (member "b" '("a" "b")) (assoc 2.0 '((2.0 . x))) (list-ref '(a b) 1))
       ((1 3) ("b") (2.0 . x) b))
(check (list (equal? '#(1 (2)) (vector 1 (list 2))) (equal? '#(1) '#(2)) (equal? "a" "ab") (list? '(1 . 2)))
       (#t #f #f #f))
(check (list (string-append "a" "" "λ") (substring "hello" 1 3) (string->list "a\n") (string<? "a" "ab"))
       ("aλ" "el" (#\a #\newline) #t))
(check (list (eq? 'abc (string->symbol "abc")) (eq? (gensym) (gensym)) (char->integer #\() (string #\space))
       (#t #f 40 " "))
(check (read (open-input-string "; comment\n(a . (#true \"\\\"\" 'b))")) (a #t "\"" (quote b)))

;;; A program's own definitions replace the built-in ones for it, and not for the prelude.
(define (early) (vector-length 'anything))
(define (vector-length x) 'mine)
(define (cddr x) (if (null? x) 'mine (cddr (cdr x))))
(check (list (early) (cddr '(1)) (vector->list '#(1)) (do ((i 0 (+ i 1))) ((= i 1) i))) (mine mine (1) 1))
