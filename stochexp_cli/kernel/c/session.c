#include "session.h"

/* `shape` is listed by `Session` in session.py. */
EXPORT int session_begin(Session *session, const u64 *shape) {
    ENTER(&session->owner);
    session->states = *shape++;
    session->letters = *shape++;
    session->generators = *shape++;
    session->prime_count = *shape++;
    session->block_bytes = *shape++;
    session->record_bytes = *shape++;
    require(session->letters <= MOST_LETTERS && session->prime_count <= MOST_PRIMES);
    u32 word = 0, shift = 64;
    for (u32 i = 0; i < session->generators; i++) {
        u64 width = *shape++;
        require(width < 32);
        if (width + 1 > shift) word++, shift = 64;
        require(word < MOST_KEY_WORDS);
        shift -= width + 1;
        PUSH(Field, session->fields) = (Field){word, shift, (1u << width) - 1};
        session->spare_bits[word] |= (u64)1 << (shift + width);
    }
    session->key_words = word + 1;
    for (u32 i = 0; i < session->prime_count; i++) set_prime(&session->primes[i], *shape++);
    return FINISHED;
}

EXPORT void session_free(Session *session) {
    for (Buffer *buffer = session->owner.buffers; buffer; buffer = buffer->next) free(buffer->data);
    free(session);
}
