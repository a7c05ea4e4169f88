;;; The derived syntax, and the procedures that need no C. A macro puts procedures into its expansion as values, so
;;; that a program's own `cons` or `list` cannot capture them.

(define (fold combine result items)
  (if (null? items) result (fold combine (combine (car items) result) (cdr items))))

(define (fold-right combine result items) (fold combine result (reverse items)))

(define (any test items) (and (not (null? items)) (or (test (car items)) (any test (cdr items)))))
(define (every test items) (or (null? items) (and (test (car items)) (every test (cdr items)))))

(define (%map f items) (if (null? items) '() (cons (f (car items)) (%map f (cdr items)))))
(define (%rows lists) (if (any null? lists) '() (cons (%map car lists) (%rows (%map cdr lists)))))

(define (map f items . more)
  (if (null? more) (%map f items) (%map (lambda (row) (apply f row)) (%rows (cons items more)))))

(define (for-each f items . more)
  (if (pair? more)
      (for-each (lambda (row) (apply f row)) (%rows (cons items more)))
      (let loop ((items items))
        (if (not (null? items)) (begin (f (car items)) (loop (cdr items)))))))

;;; Syntax

(define (%quasi form depth)
  (define (marked? form mark) (and (pair? form) (eq? (car form) mark) (pair? (cdr form))))
  (define (nested depth) (list list (list 'quote (car form)) (%quasi (cadr form) depth)))
  (if (marked? form 'quasiquote) (nested (+ depth 1))
  (if (or (marked? form 'unquote) (marked? form 'unquote-splicing)) (if (= depth 0) (cadr form) (nested (- depth 1)))
  (if (vector? form) (list list->vector (%quasi (vector->list form) depth))
  (if (not (pair? form)) (list 'quote form)
  (if (and (marked? (car form) 'unquote-splicing) (= depth 0)) (list append (cadar form) (%quasi (cdr form) depth))
      (list cons (%quasi (car form) depth) (%quasi (cdr form) depth))))))))

(define-macro (quasiquote form) (%quasi form 0))
(define-macro (when test first . more) `(if ,test (begin ,first ,@more)))
(define-macro (unless test first . more) `(if (,not ,test) (begin ,first ,@more)))

(define (%check-parts keyword least most parts)
  (unless (list? parts) (error (string-append "bad syntax in " keyword ":") parts))
  (for-each (lambda (part)
              (unless (and (list? part) (<= least (length part) most))
                (error (string-append "bad syntax in " keyword ":") part)))
            parts))

(define-macro (let* bindings . body)
  (%check-parts "let*" 2 2 bindings)
  (fold-right (lambda (binding inner) `(let (,binding) ,inner)) `(let () ,@body) bindings))

(define-macro (letrec bindings . body)
  (%check-parts "letrec" 2 2 bindings)
  `(let () ,@(map (lambda (binding) (cons 'define binding)) bindings) (let () ,@body)))

(define-macro (letrec* bindings . body) `(letrec ,bindings ,@body))

(define-macro (cond . clauses)
  (%check-parts "cond" 1 +inf.0 clauses)
  (fold-right (lambda (clause otherwise)
                (if (eq? (car clause) 'else) `(begin ,@(cdr clause))
                (if (null? (cdr clause)) `(or ,(car clause) ,otherwise)
                (if (and (eq? (cadr clause) '=>) (= (length clause) 3))
                    (let ((test (gensym))) `(let ((,test ,(car clause))) (if ,test (,(caddr clause) ,test) ,otherwise)))
                    `(if ,(car clause) (begin ,@(cdr clause)) ,otherwise)))))
              (if #f #f)
              clauses))

(define-macro (case key . clauses)
  (define name (gensym))
  (define (matches datum) (list (if (number? datum) eqv? eq?) name (list 'quote datum)))
  (%check-parts "case" 2 +inf.0 clauses)
  `(let ((,name ,key))
     (cond ,@(map (lambda (clause)
                    (if (eq? (car clause) 'else) clause `((or ,@(map matches (car clause))) ,@(cdr clause))))
                  clauses))))

(define-macro (do steps ending . body)
  (define loop (gensym))
  (%check-parts "do" 2 3 steps)
  (%check-parts "do" 1 +inf.0 (list ending))
  `(let ,loop ,(map (lambda (step) (list (car step) (cadr step))) steps)
     (if ,(car ending)
         (begin (if #f #f) ,@(cdr ending))
         (begin ,@body (,loop ,@(map (lambda (step) (if (null? (cddr step)) (car step) (caddr step))) steps))))))

;;; Escapes. A continuation raises its own pair (%escape . result), which `guard` lets through.

(define %escape (list 'escape))
(define (%escape? raised) (and (pair? raised) (eq? (car raised) %escape)))

(define-macro (guard clauses . body)
  (%check-parts "guard" 1 +inf.0 (list clauses))
  (let ((raised (car clauses)))
    `(,%catch (lambda () ,@body)
              (lambda (,raised)
                (cond ((,%escape? ,raised) (,raise ,raised)) ,@(cdr clauses) (else (,raise ,raised)))))))

(define (call/ec receiver)
  (define ticket (list %escape))
  (define open #t)
  (define (escape result)
    (unless open (error "a continuation can only escape, and this one's call has returned"))
    (set-cdr! ticket result)
    (raise ticket))
  (%catch (lambda () (let ((result (receiver escape))) (set! open #f) result))
          (lambda (raised) (set! open #f) (if (eq? raised ticket) (cdr ticket) (raise raised)))))

(define call/cc call/ec)
(define call-with-current-continuation call/ec)

;;; Numbers

(define (zero? x) (= x 0))
(define (positive? x) (> x 0))
(define (negative? x) (< x 0))
(define (even? n) (= (remainder n 2) 0))
(define (odd? n) (not (even? n)))
(define (integer? x) (and (number? x) (= (- x (floor x)) 0)))
(define (abs x) (if (< x 0) (- x) x))
(define (min x . more) (fold (lambda (x y) (if (< x y) x y)) x more))
(define (max x . more) (fold (lambda (x y) (if (> x y) x y)) x more))
(define (ceiling x) (- (floor (- x))))
(define (truncate x) (if (< x 0) (ceiling x) (floor x)))
(define (gcd x y) (if (= y 0) (abs x) (gcd y (remainder x y))))
(define exact->inexact inexact)
(define inexact->exact exact)

(define (expt base power)
  (cond ((not (integer? power)) (exp (* power (log base))))
        ((not (exact-integer? power)) (expt (inexact base) (exact power)))
        ((< power 0) (/ (expt base (- power))))
        ((= power 0) 1)
        ((odd? power) (* base (expt base (- power 1))))
        (else (let ((root (expt base (quotient power 2)))) (* root root)))))

;;; Lists and vectors

(define (boolean? x) (or (eq? x #t) (eq? x #f)))
(define (list-tail items n) (if (= n 0) items (list-tail (cdr items) (- n 1))))
(define (list-ref items n) (car (list-tail items n)))
(define (last-pair items) (if (pair? (cdr items)) (last-pair (cdr items)) items))
(define (filter keep? items) (reverse (fold (lambda (x kept) (if (keep? x) (cons x kept) kept)) '() items)))
(define (%tabulate count item) (do ((i (- count 1) (- i 1)) (items '() (cons (item i) items))) ((< i 0) items)))
(define (iota count) (%tabulate count +))
(define (make-list count filler) (%tabulate count (lambda (i) filler)))

(define (memq x items) (cond ((null? items) #f) ((eq? x (car items)) items) (else (memq x (cdr items)))))
(define (assq key pairs) (cond ((null? pairs) #f) ((eq? key (caar pairs)) (car pairs)) (else (assq key (cdr pairs)))))
(define (%member same? x items)
  (cond ((null? items) #f) ((same? x (car items)) items) (else (%member same? x (cdr items)))))
(define (memv x items) (%member eqv? x items))
(define (member x items) (%member equal? x items))
(define (assv key pairs) (any (lambda (pair) (and (eqv? key (car pair)) pair)) pairs))
(define (assoc key pairs) (any (lambda (pair) (and (equal? key (car pair)) pair)) pairs))

(define (vector->list items) (%tabulate (vector-length items) (lambda (i) (vector-ref items i))))
(define (vector-copy items) (vector-resize items (vector-length items)))

;;; Text and ports

(define (char=? x y) (= (char->integer x) (char->integer y)))
(define (char<? x y) (< (char->integer x) (char->integer y)))
(define (char-numeric? x) (<= 48 (char->integer x) 57))
(define (char-whitespace? x) (or (eq? x #\space) (<= 9 (char->integer x) 13)))
(define (string=? x y) (not (or (string<? x y) (string<? y x))))
(define (string . chars) (list->string chars))
(define (string->list text) (%tabulate (string-length text) (lambda (i) (string-ref text i))))
(define (newline . port) (apply display "\n" port))

(define (read-line . port)
  (let loop ((chars '()))
    (let ((next (apply read-char port)))
      (cond ((and (eof-object? next) (null? chars)) next)
            ((or (eof-object? next) (eq? next #\newline)) (list->string (reverse chars)))
            (else (loop (cons next chars)))))))
