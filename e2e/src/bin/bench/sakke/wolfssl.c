/* Times wolfSSL's SAKKE for receivers that are "new" each time, or always the "same".
 * Each line has one encapsulation and one decapsulation, in milliseconds of CPU time. */

#include <stdio.h>
#include <string.h>
#include <time.h>

#include <wolfssl/options.h>
#include <wolfssl/wolfcrypt/sakke.h>

#define ROUNDS 20
#define HASH WC_HASH_TYPE_SHA256
#define MUST(call) \
    if ((call) != 0) return fprintf(stderr, "failed: %s\n", #call), 1

static struct round {
    byte uid[32], sent[16], ssv[16], point[257];
    ecc_point *rsk;
    double encapsulation;
} rounds[ROUNDS];

static double now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

int main(int count, char **arguments) {
    static SakkeKey key;
    WC_RNG rng;

    MUST(count != 2);
    int new = strcmp(arguments[1], "new") == 0;
    MUST(wc_InitRng(&rng));
    MUST(wc_InitSakkeKey_ex(&key, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
    MUST(wc_MakeSakkeKey(&key, &rng));
    for (struct round *it = rounds; it < rounds + ROUNDS; it++) {
        MUST(wc_RNG_GenerateBlock(&rng, it->uid, sizeof it->uid));
        MUST(wc_RNG_GenerateBlock(&rng, it->sent, sizeof it->sent));
        if (!new) memmove(it->uid, rounds->uid, sizeof it->uid);
        memcpy(it->ssv, it->sent, sizeof it->ssv);
        MUST((it->rsk = wc_ecc_new_point()) == NULL);
        MUST(wc_MakeSakkeRsk(&key, it->uid, sizeof it->uid, it->rsk));
    }
    for (struct round *it = rounds; it < rounds + ROUNDS; it++) {
        word16 length = sizeof it->point;
        double start = now_ms();
        if (new || it == rounds) {
            MUST(wc_SetSakkeIdentity(&key, it->uid, sizeof it->uid));
            MUST(wc_MakeSakkePointI(&key, it->uid, sizeof it->uid));
        }
        MUST(wc_MakeSakkeEncapsulatedSSV(&key, HASH, it->ssv, sizeof it->ssv, it->point, &length));
        it->encapsulation = now_ms() - start;
    }
    for (struct round *it = rounds; it < rounds + ROUNDS; it++) {
        /* A receiver knows its own point and RSK beforehand. */
        if (new || it == rounds) {
            MUST(wc_SetSakkeIdentity(&key, it->uid, sizeof it->uid));
            MUST(wc_MakeSakkePointI(&key, it->uid, sizeof it->uid));
            MUST(wc_SetSakkeRsk(&key, it->rsk, NULL, 0));
        }
        double start = now_ms();
        MUST(wc_DeriveSakkeSSV(&key, HASH, it->ssv, sizeof it->ssv, it->point, sizeof it->point));
        printf("%f %f\n", it->encapsulation, now_ms() - start);
        MUST(memcmp(it->ssv, it->sent, sizeof it->ssv));
    }
    return 0;
}
