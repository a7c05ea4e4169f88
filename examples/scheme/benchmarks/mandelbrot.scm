;;; Counts the points of a grid that stay in the Mandelbrot set for 64 steps. Its doubles allocate nothing.
(load "harness.scm")

(define (stays? real imaginary)
  (let loop ((x 0.0) (y 0.0) (steps 0))
    (let ((xx (* x x)) (yy (* y y)))
      (cond ((> (+ xx yy) 4.0) #f)
            ((= steps 64) #t)
            (else (loop (+ (- xx yy) real) (+ (* (* x y) 2.0) imaginary) (+ steps 1)))))))

(define (count-row imaginary)
  (do ((real -1.5 (+ real 0.015625)) (count 0 (if (stays? real imaginary) (+ count 1) count))) ((>= real 0.5) count)))

(benchmark 80 6430
           (lambda ()
             (do ((imaginary -1.0 (+ imaginary 0.015625)) (count 0 (+ count (count-row imaginary))))
                 ((>= imaginary 1.0) count))))
