/** A program: binds the folder FROM beneath the top mount at TO, which few releases of mount(8) can do. */
import { libc } from '../../base/descriptors.js';

/** These numbers are the same on every architecture that Node runs on. */
const [OPEN_TREE, MOVE_MOUNT] = [428, 429];
const AT_FDCWD = -100;
const OPEN_TREE_CLONE = 1;
const MOVE_MOUNT_F_EMPTY_PATH = 0x4;
const MOVE_MOUNT_BENEATH = 0x200;

const [from, to] = process.argv.slice(2);
const tree: unknown = libc.func('long syscall(long, long, str, long)')(OPEN_TREE, AT_FDCWD, from, OPEN_TREE_CLONE);
const move = libc.func('long syscall(long, long, str, long, str, long)');
const moved: unknown = move(MOVE_MOUNT, tree, '', AT_FDCWD, to, MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_BENEATH);
process.exitCode = moved === 0 ? 0 : 1;
