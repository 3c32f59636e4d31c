/* Decrypts with libsrtp: unprotect rtp|rtcp KEY_AND_SALT MKI ROC, in hexadecimal but for the ROC.
 * Reads one packet a line, and writes its clear form or an empty line. */
#include <srtp2/srtp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int unhex(const char *text, unsigned char *bytes) {
    int count = 0;
    while (sscanf(text + 2 * count, "%2hhx", bytes + count) == 1) count++;
    return count;
}

int main(int argc, char **argv) {
    static unsigned char key[64], mki[16], packet[4096];
    static char line[8192];
    if (argc != 5 || srtp_init()) return 1;
    unhex(argv[2], key);
    srtp_master_key_t master = {key, mki, unhex(argv[3], mki)}, *masters[] = {&master};
    int is_rtp = !strcmp(argv[1], "rtp");
    while (fgets(line, sizeof line, stdin)) {
        int length = unhex(line, packet);
        const unsigned char *at = packet + (is_rtp ? 8 : 4);
        uint32_t ssrc = (uint32_t)at[0] << 24 | at[1] << 16 | at[2] << 8 | at[3];
        srtp_policy_t policy = {.ssrc = {ssrc_specific, ssrc}, .keys = masters, .num_master_keys = 1};
        srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
        srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
        srtp_t session;
        if (srtp_create(&session, &policy)) return 1;
        srtp_set_stream_roc(session, ssrc, strtoul(argv[4], NULL, 10));
        int failed = (is_rtp ? srtp_unprotect_mki : srtp_unprotect_rtcp_mki)(session, packet, &length, 1);
        for (int n = 0; !failed && n < length; n++) printf("%02x", packet[n]);
        puts("");
        srtp_dealloc(session);
    }
    return 0;
}
