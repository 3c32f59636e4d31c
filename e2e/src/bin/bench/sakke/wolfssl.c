/* Times wolfSSL's SAKKE. Each line has one encapsulation and one decapsulation, in milliseconds.
 * The receiver's point and RSK are set once, outside the timing. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <wolfssl/options.h>
#include <wolfssl/wolfcrypt/sakke.h>

#define MUST(call) \
    if ((call) != 0) return fprintf(stderr, "failed: %s\n", #call), 1

static double now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

int main(int count, char **arguments) {
    static SakkeKey key;
    WC_RNG rng;
    byte uid[32], sent[16], ssv[16], point[257];
    ecc_point *rsk = wc_ecc_new_point();

    MUST(count != 2 || rsk == NULL);
    MUST(wc_InitRng(&rng));
    MUST(wc_RNG_GenerateBlock(&rng, uid, sizeof uid));
    MUST(wc_InitSakkeKey_ex(&key, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
    MUST(wc_MakeSakkeKey(&key, &rng));
    MUST(wc_MakeSakkeRsk(&key, uid, sizeof uid, rsk));
    MUST(wc_SetSakkeRsk(&key, rsk, NULL, 0));
    MUST(wc_SetSakkeIdentity(&key, uid, sizeof uid));
    MUST(wc_MakeSakkePointI(&key, uid, sizeof uid));
    for (int round = atoi(arguments[1]); round > 0; round--) {
        word16 length = sizeof point;
        MUST(wc_RNG_GenerateBlock(&rng, sent, sizeof sent));
        memcpy(ssv, sent, sizeof ssv);
        double start = now_ms();
        MUST(wc_MakeSakkeEncapsulatedSSV(&key, WC_HASH_TYPE_SHA256, ssv, sizeof ssv, point, &length));
        double middle = now_ms();
        MUST(wc_DeriveSakkeSSV(&key, WC_HASH_TYPE_SHA256, ssv, sizeof ssv, point, length));
        printf("%f %f\n", middle - start, now_ms() - middle);
        MUST(memcmp(ssv, sent, sizeof ssv));
    }
    return 0;
}
