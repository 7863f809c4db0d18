// photoncal's commands in ImageJ. The installer puts COMMAND, LABEL, PYTHON and VERSION in front of this.
// Names and options only ever travel as data: nothing here is evaluated, or given to a shell.

var MODULE = "photoncal._cli.imagej";
var POLL_MS = 50;
// Python gives a sign of life ten times a second, so a minute without one means that it has died.
var PATIENCE = 1200;

var options = "", hasMenus = true, interactive = true, hasCaller = false;
var folder = "", request = "", source = 0, regions = "";

options = "" + call("ij.Macro.getOptions");
if (options == "end_at_once ") exit;
requires("1.53c");
hasMenus = !isNull("ij.IJ.getInstance");
interactive = hasMenus && isNull("ij.Macro.getOptions");
hasCaller = indexOf(call("java.lang.Thread.currentThread"), "Run$_") >= 0;  // run() names its thread so
if (nImages == 0) refuse("Open a raw image first.");
if (bitDepth() == 24 && matches(getTitle(), "(Gain|Regions) of .*"))
    refuse("This is one of photoncal's pictures. Click on your image, and try again.");
if (bitDepth() == 24)
    refuse("This is an RGB image, whose values no longer show the camera's noise.\n" +
        "Open the raw file instead, with each channel in grey.");
source = getImageID();
ask();
start();
sendImage();
awaitReply();
showReply();

function ask() {
    getDimensions(width, height, channels, slices, frames);
    keys = newArray("offset");
    labels = newArray("Offset (ADU)");
    if (COMMAND == "measure") {
        keys = newArray("regions", "background", "radius", "offset");
        labels = newArray("Regions (or a file)", "Background (a region's name)", "Radius of points (pixels)");
        labels = Array.concat(labels, "Offset (ADU)");
    }
    if (COMMAND == "calibrate") {
        keys = Array.concat(keys, "save");
        labels = Array.concat(labels, "Save calibration (.json)");
    } else {
        keys = Array.concat(keys, "em_gain", "calibration");
        labels = Array.concat(labels, "EM_gain (EMCCD only)", "Calibration (saved earlier)");
    }
    if (channels > 1 || !interactive) {
        keys = Array.concat(keys, "channel");
        labels = Array.concat(labels, "Channel (only this one)");
    }
    keys = Array.concat(keys, "more");
    labels = Array.concat(labels, "More options");
    boxes = newArray(0);
    if (COMMAND == "measure") boxes = newArray("Picture of the regions");
    if (COMMAND == "convert") boxes = newArray("Detected photons (needs the offset)");
    if (COMMAND != "calibrate") boxes = Array.concat(boxes, "Accept an unreliable result");

    memory = "photoncal." + source + ".";
    if (interactive) {
        Dialog.create(replace(LABEL, "\\.", ""));
        Dialog.addMessage("" + introduction() + "\nEmpty fields are optional.");
        for (i = 0; i < keys.length; i++) {
            last = call("java.lang.System.getProperty", memory + keys[i], "");
            if (keys[i] == "regions") last = "" + likelyRegions();
            if (matches(keys[i], "regions|calibration")) Dialog.addFile(labels[i], last);
            else Dialog.addString(labels[i], last, 25);
        }
        for (i = 0; i < boxes.length; i++) Dialog.addCheckbox(boxes[i], startsWith(boxes[i], "Picture"));
        Dialog.show();
    }
    // Without a display ImageJ cannot even create a dialog, so a macro's options are read directly.
    for (i = 0; i < keys.length; i++) {
        if (interactive) value = Dialog.getString();
        else value = call("ij.Macro.getValue", options, keys[i], "");
        // Offered again for this image only: the next may be from another detector.
        if (interactive && matches(keys[i], "offset|em_gain|calibration"))
            call("java.lang.System.setProperty", memory + keys[i], value);
        if (keys[i] == "regions") regions = "" + value;
        put(keys[i], value);
    }
    switches = " " + replace(options, "\\[[^\\]]*\\]", "") + " ";
    for (i = 0; i < boxes.length; i++) {
        key = call("ij.Macro.trimKey", boxes[i]);
        if (interactive) ticked = Dialog.getCheckbox();
        else ticked = indexOf(switches, " " + key + " ") >= 0;
        put(key, ticked);
    }
    if (COMMAND == "measure") checkRegions();
}

function likelyRegions() {
    // In batch mode the caller may have filled a hidden ROI Manager, and not mean the selection.
    if (managed() == 0 && hasArea() && !is("Batch Mode")) return "selection";
    return "ROI Manager";
}

function checkRegions() {
    if (lengthOf(regions) == 0) regions = "" + likelyRegions();
    if (regions == "selection" && !hasArea()) refuse("There is no selection with an area.");
    if (regions != "ROI Manager" || managed() > 0) return;
    if (is("Batch Mode"))
        refuse("In batch mode ImageJ hides a macro's ROI Manager from this command. Save the regions with\n" +
            "roiManager(\"save\", path), and give regions=[path]; or give regions=selection.");
    refuse("There are no regions. Outline each cell or spot, and press T to add it to the ROI Manager.");
}

function introduction() {
    part = "the whole image";
    if (hasArea()) part = "the selection";
    if (COMMAND == "calibrate") return "Finds the gain from the noise in " + part + ".";
    if (COMMAND == "convert") return "Makes a copy of " + part + " in photons.";
    return "Counts the photons in each region, and adds them to the Results.";
}

function start() {
    showStatus("photoncal: starting");
    answer = "" + exec(PYTHON, "-P", "-m", MODULE, "new", VERSION);
    again = "\n \nIn a terminal, run photoncal install-imagej again, and then restart ImageJ.";
    if (startsWith(answer, "outdated")) refuse("photoncal has changed since this was installed." + again);
    if (!startsWith(answer, "folder ")) refuse("photoncal is no longer installed for\n" + PYTHON + again);
    name = substring(answer, 7, indexOf(answer, "\n"));
    setOption("WaitForCompletion", false);
    exec(PYTHON, "-P", "-m", MODULE, "serve", name);
    folder = "" + decoded(name) + File.separator;
}

// Saving the image itself would tie it to the temporary file, so copies are saved. One plane at a time also
// suits a virtual stack, and the Image Calculator is the one way to copy that needs no dialog or clipboard.
function sendImage() {
    getDimensions(width, height, channels, slices, frames);
    put("command", COMMAND);
    put("title", getTitle());
    put("channels", channels);
    put("slices", slices);
    put("frames", frames);
    signed = bitDepth() == 16 && calibrate(0) == -32768 && calibrate(1) == -32767;
    put("signed", signed);
    getSelectionBounds(x, y, w, h);
    rows = "" + maxOf(y, 0) + ":" + minOf(y + h, height);
    if (hasArea()) put("bounds", rows + "," + maxOf(x, 0) + ":" + minOf(x + w, width));
    else put("bounds", "");

    places = lastPlaces();
    wasHidden = is("Batch Mode");
    if (!wasHidden) setBatchMode(true);
    sendRegions(width, height);
    shown = getSliceNumber();
    count = nSlices;
    for (n = 1; n <= count; n++) {
        showStatus("photoncal: reading plane " + n + " of " + count);
        showProgress(n - 1, count);
        setSlice(n);
        imageCalculator("Copy create", source, source);
        saveAndClose("plane-" + n + ".tif");
    }
    setSlice(shown);
    if (!wasHidden) setBatchMode(false);
    restorePlaces(places);
    File.saveString(request, folder + "request");
    File.saveString("", folder + "requested");
}

// On a blank image, since saving a selection renames it, and the ROI Manager acts on the current image.
function sendRegions(width, height) {
    selected = hasArea();
    newImage("selection", "8-bit black", width, height, 1);
    if (selected) {
        run("Restore Selection");
        setColor(1);
        fill();
    }
    if (regions == "ROI Manager") {
        // It would save only those that are highlighted, and the others could then pass for background.
        highlighted = split(call("ij.plugin.frame.RoiManager.getIndexesAsString"));
        for (i = 0; i < highlighted.length; i++) highlighted[i] = parseInt(highlighted[i]);
        roiManager("deselect");
        roiManager("save", folder + "regions.zip");
        if (highlighted.length > 0) roiManager("select", highlighted);
        put("regions", folder + "regions.zip");
    } else if (regions == "selection") {
        put("regions", folder + "selection.tif");
        put("region_name", "selection");
    }
    saveAndClose("selection.tif");
}

function saveAndClose(name) {
    saveAs("Tiff", folder + name);
    close();
    selectImage(source);
    beat();
}

function awaitReply() {
    began = getTime();
    heard = 0;
    silent = 0;
    while (!File.exists(folder + "replied")) {
        size = File.length(folder + "python-alive");
        silent = (silent + 1) * (size == heard);
        heard = size;
        if (silent > PATIENCE || !File.exists(folder)) refuse("photoncal ended without an answer.");
        beat();
        seconds = (getTime() - began) / 1000;
        showStatus("photoncal: working for " + floor(seconds) + " s; Esc stops it");
        // The time that is left is unknown, so the bar only shows that the work goes on.
        showProgress(0.02 + 0.96 * seconds / (seconds + 10));
        wait(POLL_MS);
    }
    showProgress(1);
    showStatus("");
}

function showReply() {
    lines = split(File.openAsString(folder + "reply"), "\n");
    places = lastPlaces();
    refusal = "";
    warning = "";
    front = source;
    pictures = 0;
    for (i = 0; i < lines.length; i++) {
        fields = split(lines[i], "\t");
        for (k = 1; k < fields.length; k++) fields[k] = "" + decoded(fields[k]);
        kind = fields[0];
        if (kind == "log") print(fields[1]);
        if (kind == "refusal") refusal = fields[1];
        if (kind == "warning" && warning != "") warning = warning + "\n \n";
        if (kind == "warning") warning = warning + fields[1];
        if (kind == "picture") showPicture(fields[1], fields[2], pictures++);
        if (kind == "copy") {
            if (fitsInMemory(fields[1])) front = showCopy(fields[1], fields[2], fields[3]);
            else refusal = "The copy does not fit into ImageJ's memory. Select a part of the image,\n" +
                "or convert the file in a terminal with photoncal convert.";
        }
        if (kind == "columns") {
            columns = Array.slice(fields, 1);
            others = makeRoom(columns);
        }
        if (kind == "row") addRow(columns, fields, others);
        if (i % 1000 == 0) beat();
    }
    restorePlaces(places);
    // The next command is meant for the data, and not for a picture.
    if (isOpen(front)) selectImage(front);
    if (COMMAND == "measure" && refusal == "") updateResults();
    quiet = lengthOf(refusal) + lengthOf(warning) == 0;  // or these windows could cover the dialog
    if (interactive && quiet && COMMAND != "convert") selectWindow("Log");
    if (interactive && quiet && COMMAND == "measure") selectWindow("Results");
    File.saveString("", folder + "received");
    for (i = 0; i < 40 && File.exists(folder); i++) wait(POLL_MS);
    if (refusal != "") refuse(refusal);
    if (warning != "" && interactive) showMessage("photoncal", warning);
    else if (warning != "") print(warning);
}

function showPicture(path, title, number) {
    selectImage(source);
    x = -1;
    if (hasMenus && !is("Batch Mode")) getLocationAndSize(x, y, width, height);
    open(path);
    rename(title);
    if (x < 0) return;
    getLocationAndSize(left, top, ownWidth, ownHeight);
    setLocation(maxOf(minOf(x + width, screenWidth - ownWidth), 0), y + 30 * (number + 1));
}

// ImageJ would open the first planes only.
function fitsInMemory(path) {
    call("java.lang.System.gc");
    fits = parseFloat(File.length(path)) < parseFloat(IJ.maxMemory()) - parseFloat(IJ.currentMemory());
    return fits;
}

function showCopy(path, title, report) {
    selectImage(source);
    getVoxelSize(width, height, depth, unit);
    interval = Stack.getFrameInterval();
    Stack.getUnits(xUnit, yUnit, zUnit, timeUnit, valueUnit);
    open(path);
    rename(title);
    setVoxelSize(width, height, depth, unit);
    Stack.setFrameInterval(interval);
    Stack.setTUnit(timeUnit);
    setMetadata("Info", report);
    // Its file is about to go, so ImageJ must ask before it closes the copy.
    setOption("Changes", true);
    return getImageID();
}

// Like Analyze > Measure, this adds to whatever the table holds. Cells without a value become NaN, since
// ImageJ's 0 would pass for a measurement. Returns the columns that are not ours.
function makeRoom(columns) {
    others = newArray(0);
    if (nResults == 0) return others;
    print("The counts start at row " + (nResults + 1) + " of the Results.");
    others = split(String.getResultsHeadings, "\t");
    for (k = 0; k < columns.length; k++) {
        before = others.length;
        others = Array.deleteValue(others, columns[k]);
        if (others.length == before) for (row = 0; row < nResults; row++) setResult(columns[k], row, NaN);
    }
    return Array.deleteValue(Array.deleteValue(others, " "), "Label");
}

function addRow(columns, fields, others) {
    row = nResults;
    for (k = 0; k < columns.length; k++) {
        if (matches(columns[k], "Image|Region|Findings")) setResult(columns[k], row, "" + fields[k + 1]);
        else setResult(columns[k], row, parseFloat(fields[k + 1]));
    }
    for (k = 0; k < others.length; k++) setResult(others[k], row, NaN);
}

// A calling macro may rely on File.directory and File.name, which opening and saving change.
function lastPlaces() {
    return newArray(File.directory, File.name, File.getDefaultDir);
}

function restorePlaces(places) {
    call("ij.io.OpenDialog.setLastDirectory", places[0]);
    call("ij.io.OpenDialog.setLastName", places[1]);
    if (places[2] != "") File.setDefaultDir(places[2]);
}

// Ends a calling macro too, which after a plain exit would go on as if there were a result.
function refuse(text) {
    showProgress(1);
    showStatus("");
    if (hasMenus) showMessage("photoncal", text);
    else print("photoncal stopped: " + text);
    if (hasCaller) {
        // Only an error of ImageJ's own does that, so one is provoked. Its dialog would stall an unattended
        // run: the nested command makes ImageJ forget the caller, after which the error can go to the Log.
        run(LABEL, "end_at_once");
        IJ.redirectErrorMessages();
        selectWindow("photoncal's result");
    }
    exit;
}

// Asking the ROI Manager itself would open one, which is impossible without a display.
function managed() {
    if (isNull("ij.plugin.frame.RoiManager.getInstance")) return 0;
    return roiManager("count");
}

function hasArea() {
    if (selectionType() < 0) return false;
    return is("area");
}

function isNull(method) {
    text = "" + call(method);
    if (text == "null") return true;
    return false;
}

function beat() {
    File.append("", folder + "macro-alive");
}

function put(key, value) {
    request = request + key + "\t" + call("java.net.URLEncoder.encode", "" + value, "UTF-8") + "\n";
}

function decoded(text) {
    return "" + call("java.net.URLDecoder.decode", text, "UTF-8");
}
