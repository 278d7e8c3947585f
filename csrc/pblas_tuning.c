/* The PBLAS asks this routine how many columns to multiply at a time, and invites installers to
 * tune it. Few do, and the stock answer of 32 starves dgemm. Opened ahead of ScaLAPACK, this
 * library answers in its place. */
int pilaenv_(const int *context, const char *precision)
{
    (void)context;
    (void)precision;
    return 256;
}
