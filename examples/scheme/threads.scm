;;; Green threads. One runs until it yields, waits or ends. The main program is a thread too: while it waits, it
;;; resumes the others.

;; A queue is (first-pair . last-pair).
(define (%make-queue) (cons '() '()))
(define (%empty? queue) (null? (car queue)))

(define (%put! queue item)
  (let ((last (list item)))
    (if (%empty? queue) (set-car! queue last) (set-cdr! (cdr queue) last))
    (set-cdr! queue last)))

(define (%take! queue)
  (let ((first (car queue)))
    (set-car! queue (cdr first))
    (when (%empty? queue) (set-cdr! queue '()))
    (car first)))

(define %ready (%make-queue)) ; of coroutines, with #f for the main program
(define %running (list #f))

(define (%run-others)
  (when (%empty? %ready) (error "deadlock: every thread is waiting"))
  (set-car! %running (%take! %ready))
  (when (car %running)
    (%resume (car %running))
    (%run-others)))

;; The main program leaves its queue if it is not woken: in a deadlock, or if a thread cannot get its stacks.
(define (%wait queue)
  (%put! queue (car %running))
  (if (car %running)
      (%suspend)
      (guard (problem (else (set-car! %running #f)
                            (let ((others (filter (lambda (waiter) waiter) (car queue))))
                              (set-car! queue '())
                              (for-each (lambda (waiter) (%put! queue waiter)) others))
                            (raise problem)))
        (%run-others))))

(define (%wake! queue) (unless (%empty? queue) (%put! %ready (%take! queue))))
(define (yield) (%wait %ready))

;; A channel is #(channel items receivers), and a thread is #(thread result joiners), where the result is a list
;; once there is one.
(define (%part who kind object index)
  (unless (and (vector? object) (= (vector-length object) 3) (eq? (vector-ref object 0) kind))
    (error (string-append who ": expected a " (symbol->string kind) ", not") object))
  (vector-ref object index))

(define (make-channel) (vector 'channel (%make-queue) (%make-queue)))

(define (channel-send channel item)
  (%put! (%part "channel-send" 'channel channel 1) item)
  (%wake! (vector-ref channel 2)))

(define (channel-receive channel)
  (do ((items (%part "channel-receive" 'channel channel 1))) ((not (%empty? items)) (%take! items))
    (%wait (vector-ref channel 2))))

(define (spawn thunk)
  (define thread (vector 'thread #f (%make-queue)))
  (define (body)
    (vector-set! thread 1 (list (thunk)))
    (do ((joiners (vector-ref thread 2))) ((%empty? joiners)) (%wake! joiners)))
  (unless (procedure? thunk) (error "spawn: expected a procedure, not" thunk))
  (%put! %ready (%make-coroutine body))
  thread)

(define (join thread)
  (unless (%part "join" 'thread thread 1) (%wait (vector-ref thread 2)))
  (car (vector-ref thread 1)))
