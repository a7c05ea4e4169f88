;;; Weak tables. The argument "ephemerons" adds what Boehm cannot do.
(load "check.scm")

(define table (make-weak-table))
(define keys (make-vector 1000))

(define (fill! datum)
  (out-of-sight (repeat i 1000 (vector-set! keys i (list i)) (table-set! table (vector-ref keys i) (datum i)))))

(define (drop-from! start)
  (out-of-sight (repeat i 1000 (when (>= i start) (vector-set! keys i #f))))
  (gc))

;;; A live key keeps its value, which nothing else holds. A dead one's entry goes.
(fill! (lambda (i) (if (odd? i) (vector i) (inexact i))))
(drop-from! 10)
(out-of-sight (check (table-count table) 10))
(out-of-sight
 (table-set! table (vector-ref keys 2) (list 'new))
 (table-delete! table (vector-ref keys 9))
 (gc)
 (check (map (lambda (i) (table-ref table (vector-ref keys i))) '(0 1 2 9)) (0.0 #(1) (new) #f))
 (check (fold + 0 (map caar (table->alist table))) 36))
(drop-from! 0)
(check (list (table->alist table) (table-count table)) (() 0))

(when (member "ephemerons" (command-line))
  ;; A value does not keep its own key alive.
  (fill! (lambda (i) (list (vector-ref keys i))))
  (drop-from! 0)
  (check (table-count table) 0)

  ;; It does keep the next key, so a chain lives and dies with its first.
  (fill! (lambda (i) #f))
  (out-of-sight (repeat i 999 (table-set! table (vector-ref keys i) (vector-ref keys (+ i 1)))))
  (drop-from! 1)
  (out-of-sight (check (table-count table) 1000))
  (drop-from! 0)
  (check (table-count table) 0))
