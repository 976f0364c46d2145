/** Where a guest keeps what is ours. guest/init.sh makes it. */
export const GUEST_FOLDER = '/run/pcidrv-vm';
