;;; Symbolic differentiation, after Gabriel's benchmark: small lists that die at once.
(load "harness.scm")

(define (derive e)
  (cond ((not (pair? e)) (if (eq? e 'x) 1 0))
        ((eq? (car e) '+) (cons '+ (map derive (cdr e))))
        ((eq? (car e) '-) (cons '- (map derive (cdr e))))
        ((eq? (car e) '*) (list '* e (cons '+ (map (lambda (factor) (list '/ (derive factor) factor)) (cdr e)))))
        (else (error "cannot derive" e))))

(benchmark 1000
           '(+ (* (* 3 x x) (+ (/ 0 3) (/ 1 x) (/ 1 x)))
               (* (* a x x) (+ (/ 0 a) (/ 1 x) (/ 1 x)))
               (* (* b x) (+ (/ 0 b) (/ 1 x)))
               0)
           (lambda ()
             (do ((i 0 (+ i 1)) (result #f (derive '(+ (* 3 x x) (* a x x) (* b x) 5)))) ((= i 1000) result))))
