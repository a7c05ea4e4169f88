;;; The Lisp that example-interpreter evaluates:  example-interpreter '((lambda (x) (* x x)) 12)'
;;; It is no subset of Scheme. The empty list is false, and so is an unbound name; integers wrap at 62 bits; a name
;;; may have any character but a space or a parenthesis; and a closure is the list (scope parameters body).

(define sample
  "(define range (lambda (n list) (if (< n 1) list (range (- n 1) (cons n list)))))
   (define sum (lambda (list total) (if list (sum (rest list) (+ total (first list))) total)))
   (sum (range 50000 ()) 0)")

(define (wrap n)
  (let ((low (modulo n 4611686018427387904)))
    (if (< low 2305843009213693952) low (- low 4611686018427387904))))

(define (wrapping* x y)
  (let* ((half 2147483648) (x0 (modulo x half)) (y0 (modulo y half)))
    (wrap (+ (* x0 y0) (* half (modulo (+ (* (/ (- x x0) half) y0) (* (/ (- y y0) half) x0)) half))))))

(define (parse-atom chars)
  (let ((text (list->string chars)) (digits (if (memq (car chars) '(#\+ #\-)) (cdr chars) chars)))
    (if (and (pair? digits) (every char-numeric? digits))
        (guard (too-long (else (if (eq? (car chars) #\-) 0 -1))) ; as if it were the nearest of 64 bits
          (wrap (string->number text)))
        (string->symbol text))))

;; `lists` has the unfinished lists, and `word` the unfinished atom, each last first.
(define (parse chars lists word)
  (define (add item lists) (cons (cons item (car lists)) (cdr lists)))
  (define next (and (pair? chars) (car chars)))
  (cond ((and next (not (char-whitespace? next)) (not (memq next '(#\( #\)))))
         (parse (cdr chars) lists (cons next word)))
        ((pair? word) (parse chars (add (parse-atom (reverse word)) lists) '()))
        ((eq? next #\() (parse (cdr chars) (cons '() lists) '()))
        ((and next (char-whitespace? next)) (parse (cdr chars) lists '()))
        ((and next (pair? (cdr lists))) (parse (cdr chars) (add (reverse (car lists)) (cdr lists)) '()))
        ((or next (pair? (cdr lists))) (error "the parentheses do not match"))
        (else (reverse (car lists)))))

(define globals (make-table))
(define (number x) (if (number? x) x (error "expected a number")))
(define (name x) (if (symbol? x) x (error "expected a symbol")))
(define (first x) (if (pair? x) (car x) (error "expected a list that is not empty")))
(define (rest x) (if (pair? x) (cdr x) (first x)))

(define (look-up name scope)
  (cond ((null? scope) (table-ref globals name '()))
        ((eq? (first (first scope)) name) (cdar scope))
        (else (look-up name (cdr scope)))))

(define (bind names operands scope depth inner)
  (if (null? names)
      inner
      (let ((binding (cons (first names) (evaluate (first operands) scope depth))))
        (bind (cdr names) (cdr operands) scope depth (cons binding inner)))))

(define (evaluate form scope depth)
  (cond ((= depth 5000) (error "nested more than 5000 deep"))
        ((pair? form) (combine (car form) (cdr form) scope depth (+ depth 1)))
        ((symbol? form) (look-up form scope))
        (else form)))

(define (combine head operands scope depth deeper)
  (case head
    ((if) (let ((branches (if (null? (evaluate (first operands) scope deeper)) (rest (cdr operands)) (cdr operands))))
            (evaluate (first branches) scope depth)))
    ((lambda) (cons scope operands))
    ((define) (let ((defined (evaluate (first (rest operands)) scope deeper)))
                (table-set! globals (name (car operands)) defined)
                (car operands)))
    ((first) (first (evaluate (first operands) scope deeper)))
    ((rest) (rest (evaluate (first operands) scope deeper)))
    ((+ - * < cons)
     (let* ((x (evaluate (first operands) scope deeper)) (y (evaluate (first (cdr operands)) scope deeper)))
       (case head
         ((+) (wrap (+ (number x) (number y))))
         ((-) (wrap (- (number x) (number y))))
         ((*) (wrapping* (number x) (number y)))
         ((<) (if (< (number x) (number y)) 1 '()))
         (else (cons x y)))))
    (else (let* ((closure (evaluate head scope deeper))
                 (inner (bind (first (rest closure)) operands scope deeper (car closure))))
            (evaluate (first (cddr closure)) inner depth)))))

(guard (problem (else (set! globals #f) ; it may have filled the heap
                      (for-each (lambda (part) (display part (current-error-port)))
                                (list "example-interpreter: " (error-object-message problem) "\n"))
                      (exit 1)))
  (let ((source (if (pair? (cdr (command-line))) (cadr (command-line)) sample)))
    (display (fold (lambda (form last) (evaluate form '() 0)) '() (parse (string->list source) '(()) '())))
    (newline)))
