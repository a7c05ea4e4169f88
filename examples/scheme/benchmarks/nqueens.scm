;;; Counts the ways to place ten queens, with the free rows in lists.
(load "harness.scm")

(define (safe? row distance placed)
  (or (null? placed)
      (and (not (= (car placed) (+ row distance)))
           (not (= (car placed) (- row distance)))
           (safe? row (+ distance 1) (cdr placed)))))

(define (ways untried skipped placed)
  (cond ((pair? untried)
         (+ (if (safe? (car untried) 1 placed)
                (ways (append (cdr untried) skipped) '() (cons (car untried) placed))
                0)
            (ways (cdr untried) (cons (car untried) skipped) placed)))
        ((null? skipped) 1)
        (else 0)))

(benchmark 80 724 (lambda () (ways (iota 10) '() '())))
