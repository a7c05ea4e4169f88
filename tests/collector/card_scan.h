/* The collector's scan of a region's cards, apart from the tests because its headers use their names. */
#pragma once

#include <tenure.h>

/* Scans the cards of the region that holds `place`, and calls `meanwhile` just before it reads that slot. */
void scan_cards_around(tn_thread *t, const void *place, void (*meanwhile)(void));
