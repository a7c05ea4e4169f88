(load "check.scm")

;;; Threads take turns in order, the main program among them.
(define trace '())
(define (steps name) (lambda () (repeat i 2 (set! trace (cons (list name i) trace)) (yield)) name))
(let ((a (spawn (steps 'a))) (b (spawn (steps 'b))))
  ((steps 'main))
  (check (list (join b) (join a) (join a)) (b a a)))
(check (reverse trace) ((main 0) (a 0) (b 0) (main 1) (a 1) (b 1)))

;;; A sieve: each prime's thread starts the next.
(define primes '())
(define (sift input)
  (let ((prime (channel-receive input)) (output (make-channel)))
    (when prime
      (set! primes (cons prime primes))
      (do ((next (spawn (lambda () (sift output)))) (n (channel-receive input) (channel-receive input)))
          ((not n) (channel-send output #f) (join next))
        (unless (zero? (remainder n prime)) (channel-send output n))))))
(let* ((numbers (make-channel)) (sieve (spawn (lambda () (sift numbers)))))
  (repeat i 98 (channel-send numbers (+ i 2)) (yield))
  (channel-send numbers #f)
  (join sieve))
(check (list (length primes) (fold + 0 primes)) (25 1060))

;;; A suspended thread keeps what only its stacks hold: operands, and in C the expander's unfinished tree.
(define-macro (yielding form) (yield) form)
(define (hold n)
  (if (= n 0) (begin (yield) (yield) 0) (let* ((held (list n)) (below (hold (- n 1)))) (+ below (car held)))))
(define (work i) (lambda () (eval `(list (string-append "a" ,(number->string i)) (yielding (hold 100))))))
(let ((threads (map spawn (map work (iota 20)))))
  (repeat i 3 (yield) (gc) (iota 5000))
  (for-each (lambda (thread i) (check (equal? (join thread) (list (string-append "a" (number->string i)) 5050)) #t))
            threads (iota 20)))

;;; An operand stack that is too deep to be copied when its thread is suspended.
(let ((deep (spawn (lambda () (hold 1000)))))
  (repeat i 2 (yield) (gc) (iota 5000))
  (check (join deep) 500500))

;;; Each thread has its own handlers.
(check (map join (map (lambda (n) (spawn (lambda () (guard (raised (else (+ raised n))) (yield) (raise n))))) '(1 2)))
       (2 4))

;;; After a deadlock, the main program is no longer waiting.
(define silent (make-channel))
(check-error (channel-receive silent) "deadlock: every thread is waiting")
(let ((receiver (spawn (lambda () (channel-receive silent)))))
  (yield)
  (channel-send silent 'late)
  (check (join receiver) late))

;;; The program may end while a thread waits.
(spawn (lambda () (channel-receive silent)))
(yield)
