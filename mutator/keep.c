/* tn_keep for other languages. To pass the pointer, the caller must have held it until now. */
#include "tenure.h"

void(tn_keep)(const void *object) {
    tn_keep(object);
}
