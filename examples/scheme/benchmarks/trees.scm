;;; Binary trees: many short-lived ones of each depth, beside one that stays.
(load "harness.scm")

(define (tree depth) (if (= depth 0) (cons '() '()) (cons (tree (- depth 1)) (tree (- depth 1)))))
(define (nodes tree) (if (null? (car tree)) 1 (+ 1 (+ (nodes (car tree)) (nodes (cdr tree))))))

(define deepest 18)
(define depths '(4 8 12 16))
(define lasting (tree deepest))
(define (copies depth) (expt 2 (- deepest depth)))
(define (size depth) (- (expt 2 (+ depth 1)) 1))

(define (churn depth)
  (do ((i (copies depth) (- i 1)) (total 0 (+ total (nodes (tree depth))))) ((= i 0) total)))

(benchmark 16
           (cons (size deepest) (map (lambda (depth) (* (copies depth) (size depth))) depths))
           (lambda () (cons (nodes lasting) (map churn depths))))
