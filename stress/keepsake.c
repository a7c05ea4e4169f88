#include "stress/keepsake.h"

__attribute__((noinline)) char *keepsake_new(worker *w, keepsake *k, size_t longest, bool with_callback) {
    size_t length = between(&w->dice, 1, longest);
    size_t offset = one_in(&w->dice, 2) ? parcel_bytes(length) : below(&w->dice, parcel_bytes(length));
    *k = (keepsake){.label = roll(&w->dice), .offset = offset};
    parcel *rest = chain_new(w, SITE_USUAL, k->label, 1);
    char *start = rest ? (char *)parcel_new(w, any_site(w), k->label, length, rest) : NULL;
    if (!start)
        return NULL;
    k->callback = with_callback ? ticket_issue(w->t, start) : 0;
    return start + offset;
}

/* Out of line, or the compiler could work out the start early, and hold that. */
__attribute__((noinline)) void keepsake_check(worker *w, const keepsake *k, char *inside) {
    if (inside)
        chain_check(w, (parcel *)(void *)(inside - k->offset), k->label);
    ticket_check_pending(k->callback);
}

void keepsake_give_up(worker *w, const keepsake *k, char *inside) {
    keepsake_check(w, k, inside);
    ticket_give_up(k->callback);
    keep_alive(inside);
}
