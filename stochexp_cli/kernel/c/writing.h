/* Writing an expansion's records, byte for byte as `pack_records` does. */
#pragma once

#include "reading.h"

/* Records that are neighbours in an expansion's order. */
typedef struct {
    Buffer bytes;
    u64 count, first_end, last, last_end;
} Block;

/* What writing keeps from one record to the next. */
typedef struct {
    Buffer order;
    /* Few denominators differ, so each one's text is kept, between two of `ends`. */
    Numbering denominators;
    Buffer texts, ends;
} Writer;

/* `coefficient` holds numerators over `denominator`, and is not empty. */
void write_record(const Session *session, Block *block, const Word *word, const Vector *coefficient,
                  const Powers *denominator, Writer *writer);
/* Make the block the session's result, and start it afresh. */
int give_block(Session *session, Block *block);
