/* Adding up the records of equal words: for the external merge, and for the mean. */

#include "writing.h"

typedef struct {
    u32 state, length;
    size_t letters;         /* an offset into `Merge.letters` */
    const u8 *start, *word; /* the coefficient; the letters, once that buffer has stopped growing */
} Entry;

typedef struct {
    Session session;
    Buffer entries, letters;
    Writer writer;
    size_t at;
    const u8 *end;
    Sum sum;
    Vector total;
    Block block;
} Merge;

EXPORT Merge *merge_new(void) { return calloc(1, sizeof(Merge)); }

static int compare_entries(const void *first, const void *second) {
    const Entry *left = first, *right = second;
    if (left->state != right->state) return left->state < right->state ? -1 : 1;
    if (left->length != right->length) return left->length < right->length ? -1 : 1;
    return memcmp(left->word, right->word, left->length);
}

static void keep(Merge *merge, const Word *word, const u8 *coefficient) {
    PUSH(Entry, merge->entries) =
        (Entry){word->state, word->length, merge->letters.size, coefficient, NULL};
    append(&merge->letters, word->letters, word->length);
}

static int sort_kept(Merge *merge, const u8 *end) {
    Entry *entries = ITEMS(Entry, merge->entries);
    size_t count = COUNT(Entry, merge->entries);
    for (size_t i = 0; i < count; i++) entries[i].word = merge->letters.data + entries[i].letters;
    if (count) qsort(entries, count, sizeof(Entry), compare_entries);
    merge->at = 0;
    merge->end = end;
    return FINISHED;
}

/* The first record's word is the least to keep. If `is_bounded`, the second's is the least beyond
 * those. The caller keeps the records until the merge is finished. */
EXPORT int merge_range(Merge *merge, const u8 *records, u64 size, u32 is_bounded) {
    Session *session = &merge->session;
    ENTER(&session->owner);
    Reader reader = {records, records + size};
    Word bounds[2], word;
    for (u32 i = 0; i <= is_bounded; i++) {
        read_word(session, &reader, &bounds[i]);
        pass(&reader, 2);
    }
    merge->entries.size = merge->letters.size = 0;
    for (; reader.at < reader.end; pass(&reader, 2)) {
        read_word(session, &reader, &word);
        if (compare_words(&word, &bounds[0]) >= 0 &&
            (!is_bounded || compare_words(&word, &bounds[1]) < 0))
            keep(merge, &word, reader.at);
    }
    return sort_kept(merge, reader.end);
}

/* Keep the words that have a mean. */
EXPORT int merge_means(Merge *merge, const u8 *records, u64 size, const u8 *correlated) {
    Session *session = &merge->session;
    ENTER(&session->owner);
    merge->entries.size = merge->letters.size = 0;
    for (Reader reader = {records, records + size}; reader.at < reader.end; pass(&reader, 2)) {
        Word word;
        read_word(session, &reader, &word);
        if (to_class(&word, correlated, session->letters)) keep(merge, &word, reader.at);
    }
    return sort_kept(merge, records + size);
}

EXPORT int merge_next(Merge *merge) {
    Session *session = &merge->session;
    ENTER(&session->owner);
    const Entry *entries = ITEMS(Entry, merge->entries);
    const size_t count = COUNT(Entry, merge->entries);
    while (merge->at < count && merge->block.bytes.size < session->block_bytes) {
        const Entry *first = entries + merge->at;
        Survey survey = {.terms = 0};
        for (; merge->at < count && !compare_entries(first, entries + merge->at); merge->at++)
            survey_coefficient(session, &(Reader){entries[merge->at].start, merge->end}, &survey);
        begin_surveyed_sum(&merge->sum, session, &survey);
        for (const Entry *entry = first; entry < entries + merge->at; entry++)
            add_coefficient(session, &(Reader){entry->start, merge->end}, &survey, &merge->sum,
                            DONE);
        end_sum(&merge->sum, session, &merge->total, NULL);
        if (!merge->total.count) continue;
        Word word;
        word.state = first->state;
        memcpy(word.letters, first->word, word.length = first->length);
        write_record(session, &merge->block, &word, &merge->total, &survey.denominator,
                     &merge->writer);
    }
    return merge->block.count ? give_block(session, &merge->block) : FINISHED;
}
