package dbfs.hadoop;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dbfs.daemon.Daemon;
import dbfs.daemon.Json;
import java.io.IOException;
import java.net.URI;
import java.util.Arrays;
import java.util.Comparator;
import java.util.EnumSet;
import java.util.Locale;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonPathCapabilities;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.fs.ParentNotDirectoryException;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.util.Progressable;

/**
 * {@code dbfs:}, and Azure's own schemes with no mount, through the daemon of this machine.
 *
 * <p>No failure is told by a result. {@code rename} and {@code mkdirs} return true or throw, {@code delete} is false
 * only if nothing was there, and a FileNotFoundException means that the store has said so.
 */
public final class DbfsFileSystem extends FileSystem {
  private static final long SPLIT_SIZE = 128 * 1024 * 1024;
  private static final String USER = System.getProperty("user.name");
  private static final FsPermission FOLDER_MODE = FsPermission.createImmutable((short) 0777);
  private static final FsPermission FILE_MODE = FsPermission.createImmutable((short) 0666);

  private URI uri;
  private Daemon daemon;
  private Path workingDirectory;

  @Override
  public void initialize(URI name, Configuration conf) throws IOException {
    super.initialize(name, conf);
    setConf(conf);
    String scheme = name.getScheme().toLowerCase(Locale.ROOT);
    String authority = name.getRawAuthority();
    if (scheme.equals("dbfs") && authority != null) {
      throw new IOException("A dbfs: path has no host; write dbfs:/" + authority + name.getPath() + ".");
    }
    if (!scheme.equals("dbfs") && authority == null) {
      throw new IOException(name + " names no container; write it as " + scheme + "://CONTAINER@HOST/FOLDER.");
    }
    uri = URI.create(scheme + "://" + (authority == null ? "/" : authority));
    daemon = Settings.daemon(conf);
    workingDirectory = new Path("/user/" + USER).makeQualified(uri, null);
    if (authority != null && Settings.createsFilesystem(conf)) {
      target(new Path("/")).stat();
    }
  }

  @Override
  public String getScheme() {
    return uri == null ? "dbfs" : uri.getScheme();
  }

  @Override
  public URI getUri() {
    return uri;
  }

  /** There are no delegation tokens, and the default would look the host up. */
  @Override
  public String getCanonicalServiceName() {
    return null;
  }

  @Override
  public Path getWorkingDirectory() {
    return workingDirectory;
  }

  @Override
  public void setWorkingDirectory(Path folder) {
    workingDirectory = makeQualified(folder);
  }

  @Override
  @SuppressWarnings("deprecation")
  public long getDefaultBlockSize() {
    return SPLIT_SIZE;
  }

  @Override
  public boolean hasPathCapability(Path path, String capability) throws IOException {
    return CommonPathCapabilities.FS_APPEND.equals(capability) || super.hasPathCapability(path, capability);
  }

  @Override
  public FileStatus getFileStatus(Path path) throws IOException {
    Target target = target(path);
    return status(target.path(), target.existing());
  }

  @Override
  public FileStatus[] listStatus(Path path) throws IOException {
    Target folder = target(path);
    return folder.list().stream()
        .sorted(Comparator.comparing(Entry::name))
        .map(entry -> status(entry.name().isEmpty() ? folder.path() : child(folder.path(), entry.name()), entry))
        .toArray(FileStatus[]::new);
  }

  @Override
  public FSDataInputStream open(Path path, int bufferSize) throws IOException {
    return new FSDataInputStream(new DbfsInputStream(new PinnedFile(target(path)), statistics));
  }

  @Override
  public FSDataOutputStream create(Path path, FsPermission mode, boolean overwrite, int bufferSize, short replication,
      long blockSize, Progressable progress) throws IOException {
    Target target = target(path);
    target.ask("check-create", target.parameters().put("overwrite", overwrite));
    return new FSDataOutputStream(new DbfsOutputStream(target, overwrite, null), statistics);
  }

  @Override
  public FSDataOutputStream createNonRecursive(Path path, FsPermission mode, EnumSet<CreateFlag> flags, int bufferSize,
      short replication, long blockSize, Progressable progress) throws IOException {
    assertParentExists(makeQualified(path));
    return create(path, mode, flags.contains(CreateFlag.OVERWRITE), bufferSize, replication, blockSize, progress);
  }

  @Override
  public FSDataOutputStream append(Path path, int bufferSize, Progressable progress) throws IOException {
    Target target = target(path);
    Entry base = target.existing();
    if (base.folder()) {
      throw new FileAlreadyExistsException(target.path() + " is a folder.");
    }
    return new FSDataOutputStream(new DbfsOutputStream(target, false, base), statistics, base.size());
  }

  @Override
  public boolean mkdirs(Path path, FsPermission mode) throws IOException {
    Target target = target(path);
    target.ask("mkdirs", target.parameters());
    return true;
  }

  @Override
  public boolean delete(Path path, boolean recursive) throws IOException {
    Target target = target(path);
    ObjectNode parameters = target.parameters().put("recursive", recursive);
    return Daemon.untilAnswered(
        again -> target.sendOnce("delete", parameters, Daemon.NO_BYTES).result().asBoolean() || again);
  }

  @Override
  public void setTimes(Path path, long mtimeMs, long atimeMs) throws IOException {
    Target target = target(path);
    if (mtimeMs < 0) {
      target.existing();
    } else {
      target.ask("set-time", target.parameters().put("mtimeMs", mtimeMs));
    }
  }

  /** Moves into {@code to} if that is a folder. Never replaces anything, and makes missing parents. */
  @Override
  public boolean rename(Path from, Path to) throws IOException {
    Target source = target(from);
    Target target = target(to);
    Target.Ends ends = source.checkRename(target);
    if (source.path().equals(target.path())) {
      return true;
    }
    Entry there = ends.target();
    if (there != null && there.folder() && !source.path().isRoot()) {
      target = target(child(target.path(), source.path().getName()));
      if (source.path().equals(target.path())) {
        return true;
      }
      target.stat();
    }
    move(source, ends.source(), target, false);
    return true;
  }

  /** The rename of FileContext, which moves to exactly that name. */
  @Override
  @SuppressWarnings("deprecation")
  public void rename(Path from, Path to, Options.Rename... options) throws IOException {
    boolean overwrite = Arrays.asList(options).contains(Options.Rename.OVERWRITE);
    Target source = target(from);
    Target target = target(to);
    Target.Ends ends = source.checkRename(target);
    Entry there = ends.target();
    if (source.path().equals(target.path()) || (there != null && !overwrite)) {
      throw new FileAlreadyExistsException(target.path() + " already exists.");
    }
    if (there == null) {
      assertParentExists(target.path());
    }
    move(source, ends.source(), target, overwrite);
  }

  private static void move(Target source, Entry moved, Target target, boolean overwrite) throws IOException {
    ObjectNode parameters = source.parametersTo(target).put("overwrite", overwrite);
    Daemon.untilAnswered(again -> {
      if (again) {
        Entry arrived = target.stat();
        boolean ours = arrived != null && arrived.resembles(moved);
        if (ours && source.stat() == null) {
          return null;
        }
        if (ours && !overwrite) {
          throw new IOException("The dbfs daemon went away while it moved " + source.path() + " to " + target.path()
              + ", and both names exist.");
        }
      }
      return source.sendOnce("rename", parameters, Daemon.NO_BYTES);
    });
  }

  private void assertParentExists(Path path) throws IOException {
    if (!path.isRoot() && !target(path.getParent()).existing().folder()) {
      throw new ParentNotDirectoryException(path.getParent() + " is not a folder.");
    }
  }

  /** The options are read for each call, so a change to them counts at once. */
  private Target target(Path path) throws IOException {
    Path qualified = makeQualified(path);
    String absolute = qualified.toUri().getPath();
    ObjectNode address = Json.object().put("path", absolute.isEmpty() ? "/" : absolute);
    if (uri.getAuthority() != null) {
      address.putObject("direct").put("uri", uri.toString()).set("options", Json.object(Settings.options(getConf())));
    } else {
      Settings.checkPath(daemon, absolute);
    }
    return new Target(daemon, qualified, address);
  }

  /** {@code new Path(folder, name)} would take a colon in the name for the end of a scheme. */
  private static Path child(Path folder, String name) {
    URI uri = folder.toUri();
    return new Path(uri.getScheme(), uri.getAuthority(), uri.getPath() + "/" + name);
  }

  private static FileStatus status(Path path, Entry entry) {
    FsPermission mode = entry.folder() ? FOLDER_MODE : FILE_MODE;
    return new FileStatus(entry.size(), entry.folder(), 1, SPLIT_SIZE, entry.mtimeMs(), 0, mode, USER, USER, path);
  }
}
